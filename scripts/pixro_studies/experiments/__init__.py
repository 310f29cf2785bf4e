"""The paper's experiments, and what it leaves as future work. docs/measured/paper.md has the results."""

"""A design in a library of standard cells: its area, its clock and its power, with no layout."""

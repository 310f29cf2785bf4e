"""The engine of a method with blocks: pipelines for the pixels, and one pipelined, microcoded PE for all the rest."""

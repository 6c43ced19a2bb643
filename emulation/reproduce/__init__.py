"""The paper's evaluation, run again: cases, their measurements, and what is made of them."""

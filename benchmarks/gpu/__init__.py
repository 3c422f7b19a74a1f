"""Evidence about GPUs: what is compiled for a card, and a check for those who have one."""

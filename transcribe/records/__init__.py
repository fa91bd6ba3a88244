"""What is stored: the result record, the output folder, and what is read back from them."""

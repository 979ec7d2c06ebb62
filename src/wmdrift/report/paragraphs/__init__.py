"""Methods and results paragraphs for a manuscript, from the records of what the steps did."""

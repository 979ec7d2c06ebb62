"""Results in the forms that other programs read: FSL's images and designs, and BIDS."""

"""This package writes results for other programs: FSL's images and designs, and BIDS."""

"""Evidence about models: statistics, pictures, and the pages that show them."""

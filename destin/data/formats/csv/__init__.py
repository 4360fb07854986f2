"""Tables: their text, their columns, and the pixels or labels in them."""

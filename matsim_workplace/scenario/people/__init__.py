"""Who works, where they live, and what is known of them."""

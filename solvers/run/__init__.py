"""What an algorithm is, and the driver that runs a problem's plan of them."""

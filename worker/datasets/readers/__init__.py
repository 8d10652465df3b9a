"""File readers. `formats` tells what a file is and picks one."""

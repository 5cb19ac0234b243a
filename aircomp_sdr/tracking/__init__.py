"""From pilots to what is known of the links, before the data crosses them and after."""

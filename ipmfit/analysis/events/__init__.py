"""What happens together in an individual's year. First reproduction, luck and the simulator all read it from here."""

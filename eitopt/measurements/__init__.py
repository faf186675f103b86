"""What a device delivers: currents and voltages, its protocols, and their simulation."""

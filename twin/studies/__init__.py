"""The offline studies: compare and tune controllers, plan the pressures, and price the water saved."""

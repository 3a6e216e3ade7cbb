"""The hardware: Modbus buses and controller profiles."""

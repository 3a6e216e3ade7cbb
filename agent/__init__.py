"""relaytune: a PID autotuner for existing Modbus controllers."""

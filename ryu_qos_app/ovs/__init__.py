"""Open vSwitch on this machine: the queues, BFD and settings that the controller needs of it."""

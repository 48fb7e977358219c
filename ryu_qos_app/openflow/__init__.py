"""OpenFlow 1.3 on Ryu or os-ken: connections, and our entries as messages."""

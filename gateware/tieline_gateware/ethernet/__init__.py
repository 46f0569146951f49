"""100 Mbit/s Ethernet over RGMII: a MAC, ARP, ping, and UDP sockets for the host and the peer."""

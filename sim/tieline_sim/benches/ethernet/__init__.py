"""The Ethernet interface at its RGMII pins, against cocotbext-eth and Scapy."""

<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE network SYSTEM "http://www.matsim.org/files/dtd/network_v2.dtd">
<network>

<nodes><node id="0" x="5000" y="5000"/>
<node id="1" x="4000" y="5000"/>
<node id="2" x="6000" y="5000"/></nodes>
<links><link id="w" from="0" to="1" length="1000" freespeed="10" capacity="1000" permlanes="1" modes="car"/>
<link id="wb" from="1" to="0" length="1000" freespeed="10" capacity="1000" permlanes="1" modes="car"/>
<link id="e" from="0" to="2" length="1000" freespeed="10" capacity="1000" permlanes="1" modes="car"/>
<link id="eb" from="2" to="0" length="1000" freespeed="10" capacity="1000" permlanes="1" modes="car"/></links>
</network>

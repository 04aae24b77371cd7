<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE facilities SYSTEM "http://www.matsim.org/files/dtd/facilities_v2.dtd">
<facilities>

<facility id="west" x="4000" y="5000"><activity type="work"><capacity value="6"/></activity></facility>
<facility id="east" x="6000" y="5000"><activity type="work"><capacity value="6"/></activity></facility>
</facilities>

<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE population SYSTEM "http://www.matsim.org/files/dtd/population_v6.dtd">
<population>

<person id="w0"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="west" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="w1"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="west" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="w2"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="west" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="w3"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="west" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="p0"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="east" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="p1"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="east" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="p2"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="east" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
<person id="p3"><plan selected="yes"><activity type="home" x="5000" y="5000" end_time="08:00:00"/>
<leg mode="car"/>
<activity type="work" facility="east" end_time="17:00:00"/>
<leg mode="car"/>
<activity type="home" x="5000" y="5000"/></plan></person>
</population>

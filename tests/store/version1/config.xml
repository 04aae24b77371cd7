<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE config SYSTEM "http://www.matsim.org/files/dtd/config_v2.dtd">
<config>

<module name="controller"><param name="lastIteration" value="50"/></module>
<module name="scoring">
<parameterset type="activityParams"><param name="activityType" value="home"/><param name="typicalDuration" value="08:00:00"/></parameterset>
<parameterset type="activityParams"><param name="activityType" value="work"/><param name="typicalDuration" value="08:00:00"/></parameterset>
</module>
</config>

<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE config SYSTEM "http://www.matsim.org/files/dtd/config_v2.dtd">
<!-- Synthetic: made by matsim-workplace example. No real place or person. -->
<config>
	<module name="global">
		<param name="coordinateSystem" value="EPSG:3414" />
		<param name="randomSeed" value="4711" />
	</module>
	<module name="network">
		<param name="inputNetworkFile" value="network.xml.gz" />
	</module>
	<module name="plans">
		<param name="inputPlansFile" value="population.xml.gz" />
	</module>
	<module name="facilities">
		<param name="inputFacilitiesFile" value="facilities.xml.gz" />
		<param name="facilitiesSource" value="fromFile" />
	</module>
	<module name="transit">
		<param name="useTransit" value="true" />
		<param name="transitScheduleFile" value="schedule.xml.gz" />
		<param name="vehiclesFile" value="transit_vehicles.xml.gz" />
	</module>
	<module name="controller">
		<param name="outputDirectory" value="matsim-output" />
		<param name="lastIteration" value="5" />
	</module>
	<module name="qsim">
		<param name="endTime" value="30:00:00" />
		<param name="stuckTime" value="60" />
	</module>
	<module name="routing">
		<parameterset type="teleportedModeParameters">
			<param name="mode" value="walk" />
			<param name="teleportedModeSpeed" value="1.25" />
			<param name="beelineDistanceFactor" value="1.3" />
		</parameterset>
		<parameterset type="teleportedModeParameters">
			<param name="mode" value="bike" />
			<param name="teleportedModeSpeed" value="4.2" />
			<param name="beelineDistanceFactor" value="1.3" />
		</parameterset>
	</module>
	<module name="transitRouter">
		<param name="maxBeelineWalkConnectionDistance" value="800" />
	</module>
	<module name="scoring">
		<parameterset type="activityParams">
			<param name="activityType" value="home" />
			<param name="typicalDuration" value="12:00:00" />
		</parameterset>
		<parameterset type="activityParams">
			<param name="activityType" value="work" />
			<param name="typicalDuration" value="09:00:00" />
		</parameterset>
		<parameterset type="activityParams">
			<param name="activityType" value="education" />
			<param name="typicalDuration" value="06:00:00" />
		</parameterset>
		<parameterset type="activityParams">
			<param name="activityType" value="shop" />
			<param name="typicalDuration" value="01:00:00" />
		</parameterset>
	</module>
	<module name="replanning">
		<parameterset type="strategysettings">
			<param name="strategyName" value="ChangeExpBeta" />
			<param name="weight" value="0.85" />
		</parameterset>
		<parameterset type="strategysettings">
			<param name="strategyName" value="ReRoute" />
			<param name="weight" value="0.15" />
		</parameterset>
	</module>
</config>

<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE roadpricing SYSTEM "http://www.matsim.org/files/dtd/roadpricing_v1.dtd">
<!-- Synthetic: made by matsim-workplace example. No real place or person. -->
<roadpricing type="link" name="cordon charge">
	<description>Paid at each entry into the central business district.</description>
	<links>
		<link id="578" />
		<link id="582" />
		<link id="586" />
		<link id="632" />
		<link id="645" />
		<link id="650" />
		<link id="690" />
		<link id="707" />
		<link id="748" />
		<link id="755" />
		<link id="765" />
		<link id="767" />
		<link id="810" />
		<link id="817" />
		<link id="819" />
		<link id="821" />
	</links>
	<cost start_time="06:00:00" end_time="10:00:00" amount="4.00" />
</roadpricing>

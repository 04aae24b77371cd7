<events>
<event time="27000" type="vehicle enters traffic" link="wb" vehicle="1"/>
<event time="27001" type="left link" link="wb" vehicle="1"/>
<event time="27001" type="entered link" link="e" vehicle="1"/>
<event time="27701" type="left link" link="e" vehicle="1"/>
<event time="27701" type="entered link" link="eb" vehicle="1"/>
<event time="27801" type="vehicle leaves traffic" link="eb" vehicle="1"/>
</events>

<?xml version="1.0" encoding="UTF-8" standalone="yes"?>
<JSONThreatProtection continueOnError="false" enabled="true" name="JTP-Partners">
  <DisplayName>Partner payloads</DisplayName>
  <Properties/>
  <ArrayElementCount>5</ArrayElementCount>
  <ContainerDepth>8</ContainerDepth>
  <ObjectEntryCount>40</ObjectEntryCount>
  <ObjectEntryNameLength>64</ObjectEntryNameLength>
  <Source>request</Source>
  <StringValueLength>2000</StringValueLength>
</JSONThreatProtection>

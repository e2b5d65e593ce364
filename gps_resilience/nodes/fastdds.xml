<?xml version="1.0" encoding="UTF-8"?>
<!-- Be reached by UDP only. Localhost-only discovery turns shared memory back on, whatever the environment says. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="gps_resilience" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>

<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for large images. The default shared-memory segment of 512 kB is smaller than one image.
     It matters most in the process that PUBLISHES them, so start the camera driver with it too:

       export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml

     Each process takes 64 MB of /dev/shm. Give a container more than Docker's default. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shm</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
      <port_queue_capacity>2048</port_queue_capacity>
    </transport_descriptor>
    <!-- Without UDP, viewers on other machines would see nothing. Linux caps the buffers at net.core.rmem_max
         and net.core.wmem_max. -->
    <transport_descriptor>
      <transport_id>large_udp</transport_id>
      <type>UDPv4</type>
      <sendBufferSize>8388608</sendBufferSize>
      <receiveBufferSize>8388608</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shm</transport_id>
        <transport_id>large_udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>

<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for large images. The default shared-memory segment of 512 kB is smaller than one image.
     It matters most in the process that PUBLISHES them, so start the camera driver with it too:

       export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml    # up to Jazzy
       export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml     # from Kilted

     It only sizes the transports that you would have anyway. Name none here: ROS_LOCALHOST_ONLY does not confine a
     transport that a profile names, and FASTDDS_BUILTIN_TRANSPORTS does not remove it.

     Fast DDS makes the segment twice the larger of these sizes: 12 MB, or two 1080p images. Four processes then fit
     in Docker's default /dev/shm. Linux caps the sockets' own buffers at net.core.wmem_max and net.core.rmem_max. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <sendSocketBufferSize>6291456</sendSocketBufferSize>
      <listenSocketBufferSize>6291456</listenSocketBufferSize>
    </rtps>
  </participant>
</profiles>

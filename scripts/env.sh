# `source scripts/env.sh` in bash, after `make setup`: prdimp, the nodes and the messages then work in this shell.
# With --underlay it stops before this package's own build, as that build needs.
_prdimp_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [[ ! -f $_prdimp_root/.venv/underlay ]]; then
    echo "Nothing is set up yet: run 'make setup' in $_prdimp_root" >&2
    return 1
fi
[[ $- == *u* ]] && _prdimp_nounset=-u || _prdimp_nounset=+u
set +u  # ROS's set-up scripts read unset variables

source "$_prdimp_root/.venv/bin/activate"
export ORT_DISABLE_TELEMETRY=1  # also for programs that import ONNX Runtime before prdimp_ros
_prdimp_underlay=$(<"$VIRTUAL_ENV/underlay")
if [[ -z $_prdimp_underlay ]]; then
    export AMENT_PREFIX_PATH=$VIRTUAL_ENV${AMENT_PREFIX_PATH:+:$AMENT_PREFIX_PATH}
    export CMAKE_PREFIX_PATH=$VIRTUAL_ENV${CMAKE_PREFIX_PATH:+:$CMAKE_PREFIX_PATH}
elif [[ -z $ROS_DISTRO ]]; then
    source "$_prdimp_underlay/setup.bash"
fi

if [[ $1 != --underlay ]]; then
    source "$VIRTUAL_ENV/ros/install/local_setup.bash"
    # The checkout comes before its installed copy, so an edit needs no build.
    export PYTHONPATH=$_prdimp_root${PYTHONPATH:+:$PYTHONPATH}
    export PATH=$PATH:$VIRTUAL_ENV/ros/install/lib/prdimp_ros
fi

set "$_prdimp_nounset"
unset _prdimp_root _prdimp_underlay _prdimp_nounset

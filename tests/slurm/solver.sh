# sh solver.sh A CONTROL. The N-th call to begin leaves CONTROL/began-N, and waits while there is a CONTROL/hold-N.
number=1
until mkdir "$2/call-$number" 2>/dev/null; do number=$((number + 1)); done
env >"$2/call-$number/environment"
mv "$2/call-$number/environment" "$2/began-$number"
while [ -e "$2/hold-$number" ]; do sleep 0.5; done
sleep 0.01
echo "$1" >>"$2/finished"
echo "$1"

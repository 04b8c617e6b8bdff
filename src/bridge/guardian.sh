# Cleans up after a run whose listener has been killed.
#
# It runs in the folder above the channel's. Its input has the channel's name and the simulator's
# process id, and ends when the listener does. A listener that ends normally kills it before that.
read -r channel || exit
read -r simulator
read -r never
[ -z "$simulator" ] || kill -KILL "$simulator"
# What the simulator has started has the channel in its environment, or has mapped its ring.
for file in $(grep -l -s -F -- "/$channel" /proc/[0-9]*/environ /proc/[0-9]*/maps); do
    process=${file#/proc/}
    kill -KILL "${process%/*}"
done
rm -rf -- "$channel"

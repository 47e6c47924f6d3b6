#!/bin/sh
# Starts Mosquitto with one user, `twin`, whose password is in MQTT_PASSWORD.
set -eu
umask 077
folder=$(mktemp -d)
printf 'twin:%s\n' "$MQTT_PASSWORD" > "$folder/passwords"
mosquitto_passwd -U "$folder/passwords"
cat > "$folder/mosquitto.conf" <<END
listener ${MQTT_LISTENER:-1883}
allow_anonymous false
password_file $folder/passwords
set_tcp_nodelay true
END
if [ "$(id -u)" = 0 ]; then
    chown -R mosquitto: "$folder" 2>/dev/null || chown -R nobody: "$folder" # whom Mosquitto becomes
fi
exec mosquitto -c "$folder/mosquitto.conf"

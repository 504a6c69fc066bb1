# skysounder controller --config examples/mesh.yaml --codebook rev5 --distance-m 20
#
# The mesh back end has not been tried on hardware. The names and addresses here are made up.
format: skysounder-backend/1
backend: mesh
url: http://127.0.0.1:8080  # the API service, for example through an SSH tunnel
# token_env: TG_TOKEN       # or token_file, if the service wants a bearer token
tx: {name: drone, mac: "02:00:00:00:00:01"}
rx: {name: ground, mac: "02:00:00:00:00:02"}
scan_type: pbf
scan_mode: fine
# eirp_dbm: 55              # at power index 21, plus the receiver's gain; without it there is no path loss

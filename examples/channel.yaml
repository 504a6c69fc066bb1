# Made up, as an example of a channel file. Nothing here was measured.
format: skysounder-channel/1
simulated: true
frequency_hz: 2.5e+9
ranges:
  range_m: [18, 200]
  elevation_deg: [5, 85]
  speed_m_s: [0, 6]
channels:
- link: VV
  loss: {exponent: 2.4, intercept_db: 42}
  shadowing: {sigma_db: 3, correlation_distance_m: 15}
  k_db: 11
  doppler: {scatter_spread_hz: 100}
- link: VH
  loss: {exponent: 2.4, intercept_db: 50}
  shadowing: {sigma_db: 3, correlation_distance_m: 15, with_first: 0.9}
  k_db: 6
  doppler: {scatter_spread_hz: 100}
xpd_db: 8
rho_corrected: 0.3

groups:
  # Each rate is per second of plant time, so it is the same at any speed. While a twin is paused it is absent.
  - name: process-twin-rates
    rules:
      # A bad PV adds no error, so without the last line a dead sensor would pass for perfect control.
      - record: plant:twin_mean_absolute_error:ratio_rate1m
        expr: |
          rate(twin_iae_seconds_total[1m]) / (rate(twin_plant_time_seconds_total[1m]) > 0)
          and twin_source_up == 1
      - record: plant:twin_mean_absolute_error:ratio_rate5m
        expr: |
          rate(twin_iae_seconds_total[5m]) / (rate(twin_plant_time_seconds_total[5m]) > 0)
          and twin_source_up == 1
      - record: plant:twin_rms_error:ratio_rate5m
        expr: |
          sqrt(rate(twin_ise_seconds_total[5m]) / (rate(twin_plant_time_seconds_total[5m]) > 0))
          and twin_source_up == 1
      - record: plant:twin_output_limited:ratio_rate5m
        expr: |
          rate(twin_output_limited_seconds_total[5m]) / (rate(twin_plant_time_seconds_total[5m]) > 0)
      - record: plant:twin_output_travel:rate5m
        expr: |
          rate(twin_output_travel_total[5m]) / (rate(twin_plant_time_seconds_total[5m]) > 0)

  # These carry the label `unit`.
  - name: process-twin-engineering-units
    rules:
      - record: plant:twin_pv:engineering_units
        expr: |
          twin_pv_span_low + (twin_pv_span_high - twin_pv_span_low) * ignoring (unit) group_left twin_pv_ratio
      - record: plant:twin_setpoint:engineering_units
        expr: |
          twin_pv_span_low + (twin_pv_span_high - twin_pv_span_low) * ignoring (unit) group_left twin_setpoint_ratio
      - record: plant:twin_shadow_pv:engineering_units
        expr: |
          twin_pv_span_low + (twin_pv_span_high - twin_pv_span_low) * ignoring (unit) group_left twin_shadow_pv_ratio

  - name: process-twin-ranking
    rules:
      # The weights only make an order: critical alerts, then warnings, then alarms, then the error.
      # The last term keeps a loop that has none of these in the list.
      - record: plant:twin_attention:score
        expr: |
          sum by (job, instance, plant, kind) (
            1000 * ALERTS{alertstate="firing", severity="critical"}
            or 10 * ALERTS{alertstate="firing", severity="warning"}
            or twin_alarm_active
            or plant:twin_mean_absolute_error:ratio_rate5m
            or 0 * twin_plant_info
          )
          and on (job, instance, plant, kind) twin_plant_info

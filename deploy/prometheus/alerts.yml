# For gateways that Prometheus scrapes as the job `a2gw`.
groups:
  - name: a2gw
    rules:
      - alert: A2gwDown
        expr: up{job="a2gw"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The gateway {{ $labels.instance }} cannot be scraped"
      - alert: A2gwDeviceOffline
        expr: a2gw_device_online == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.device }} does not answer; /api/v1/devices says what to check"
      - alert: A2gwReleaseOwed
        # A pulse lasts a minute at most.
        expr: a2gw_device_owed_releases > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A key or a push button of {{ $labels.device }} may still be pressed"
      - alert: A2gwTagNotGood
        expr: a2gw_tag_good == 0 and on (instance, device) a2gw_device_online == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }}/{{ $labels.tag }} has no good value"
      - alert: A2gwLineNoisy
        expr: rate(a2gw_port_broken_frames_total[15m]) / rate(a2gw_port_exchanges_total[15m]) > 0.01
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the replies on {{ $labels.port }} are broken; check the cable"
      - alert: A2gwLineOverloaded
        expr: a2gw_port_overloaded == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.port }} cannot keep its poll periods; see `a2gw check`"
      - alert: A2gwBrokerLost
        expr: a2gw_service_connections{service="mqtt"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} has no broker"
      - alert: A2gwCannotDeliver
        expr: a2gw_service_connections{service=~"influx|webhook"} == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} cannot deliver to its {{ $labels.service }}"
      - alert: A2gwNotRecording
        expr: a2gw_history_recording == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} records no history; /api/v1/status says why"
      - alert: A2gwComponentFailing
        expr: a2gw_component_working == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.component }} of {{ $labels.instance }} is failing; /api/v1/status says why"
      - alert: A2gwDataLost
        expr: increase(a2gw_component_lost_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.component }} of {{ $labels.instance }} has lost data; /api/v1/status says why"
      - alert: A2gwAlarmUnseen
        expr: a2gw_alarms_unacknowledged > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "No one has acknowledged an alarm of {{ $labels.device }}; see /api/v1/alarms"
      - alert: A2gwWriteFailed
        expr: increase(a2gw_writes_total{outcome=~"unknown|rejected"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A write over {{ $labels.service }} ended {{ $labels.outcome }}; see /api/v1/events"

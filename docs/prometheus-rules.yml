# Example alerting rules. Every API process reports the whole deployment, so the rules take `max`
# over instances and stay right whether one is scraped or all.
groups:
  - name: wardwatch
    rules:
      - alert: WardwatchUnreachable
        expr: absent(up{job="wardwatch"} == 1)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No API process answers. Nothing is ingested and the ward pages are down.

      - alert: WardwatchDependencyDown
        expr: max by (dependency) (wardwatch_dependency_up) == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.dependency }} does not answer. Risks are not being updated."

      - alert: WardwatchScoringBehind
        expr: max(wardwatch_oldest_unscored_seconds) > 60
        for: 2m
        labels: {severity: page}
        annotations:
          summary: Accepted data has waited over a minute for a score. Check the workers.

      # Three times the default WARDWATCH_RESCORE_SECONDS.
      - alert: WardwatchRescoringStopped
        expr: max(wardwatch_scoring_silence_seconds) > 900
        labels: {severity: page}
        annotations:
          summary: No open stay has been scored for 15 minutes. Check the workers.

      - alert: WardwatchFeedSilent
        expr: max(wardwatch_feed_silence_seconds) > 1800
        labels: {severity: page}
        annotations:
          summary: Stays are open, and no observation has arrived for 30 minutes.

      - alert: WardwatchScoringSlow
        expr: >-
          histogram_quantile(0.99, max by (le) (rate(wardwatch_scoring_lag_seconds_bucket[10m]))) > 5
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: One score in a hundred takes over 5 seconds. Add a worker.

      - alert: WardwatchObservationsRefused
        expr: >-
          max by (format) (rate(wardwatch_observations_total{outcome="rejected"}[15m]))
          / sum by (format) (max by (format, outcome) (rate(wardwatch_observations_total[15m])))
          > 0.05
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Over 5% of {{ $labels.format }} observations are refused."

      - alert: WardwatchRequestsRefused
        expr: >-
          sum by (status) (max by (route, status) (
            rate(wardwatch_http_requests_total{status=~"401|403|413|429|5.."}[5m])
          )) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Requests keep ending in {{ $labels.status }}. A feed may be losing data."

      - alert: WardwatchFitsFailing
        expr: max(increase(wardwatch_fit_failures_total[30m])) > 0
        labels: {severity: ticket}
        annotations:
          summary: A fit failed, and its patient has no risk. The worker's log names the stay.

      - alert: WardwatchMostlyAbstaining
        expr: >-
          max(wardwatch_open_stays{decision="abstain"})
          / sum(max by (decision) (wardwatch_open_stays)) > 0.5
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: Most stays get no decision. Vital signs or discharges may not be arriving.

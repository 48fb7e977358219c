name: released
description: A call through a cut, beside a download.
topology:
  links: [{a: s1, b: s2, delay: 2ms, bandwidth: 10M}, {a: s1, b: s2, delay: 12ms, bandwidth: 10M}]
duration: 2s
seed: 7
warm_up: 0.5s
window: 0.5s
control_delay: 1ms
flows:
  - {name: voice, src: h1, dst: h2, proto: udp, dst_port: 5004, max_delay: 50ms, bandwidth: 1M}
  - {name: too fast, src: h1, dst: h2, proto: udp, dst_port: 5005, max_delay: 1ms}
traffic:
  - {flow: voice, rate_pps: 100, size: 160, max_loss: 5%}
  - {name: download, kind: tcp, src: h2, dst: h1, connections: 2, stop: 0.5s}
  - {name: background, kind: load, src: h2, dst: h1, rate: 1M, start: 0.5s}
timeline:
  - {at: 0.5s, controller: freeze, for: 1.25s}
  - {at: 0.6s, silent_cut: [s1, s2, 0], one_way: true, for: 0.2s}
  - {at: 1s, spread: 0.1s, cut: {flow: voice}}
  - {at: 1.5s, impair: [s1, s2, 1], delay: 20ms}

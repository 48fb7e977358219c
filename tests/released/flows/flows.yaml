flows:
  - name: voice
    src: h1
    dst: 10.0.0.2
    match: {proto: udp, src_port: 4000, dst_port: 5004, dscp: 46}
    max_delay: 30ms
    max_jitter_ms: 2.5
    max_loss: 0.5%
    max_hops: 6
    bandwidth: 500k
    protection: srlg
    fallback: true
    bidirectional: false
    algorithm: exact
    minimize: cost
    epsilon: 0.2
  - {src: "fd00::1", dst: "fd00::2", proto: tcp}

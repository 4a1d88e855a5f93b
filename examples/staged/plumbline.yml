version: 1
mode: enforce
orgs: [acme, acme-labs]

rollout:
  stages:
    - {name: labs, orgs: [acme-labs], wait: 1h}
    - {name: trial, evaluate: true, wait: 3d, halt_if_blocked: 10}
    - {name: canary, percent: 5, wait: 1d}
    - {name: rest, approve: true}

rulesets:
  - name: main
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules:
      - type: pull_request
        parameters: {required_approving_review_count: 1}

version: 1
mode: enforce
orgs: [acme]

admins: ["team:acme/security"]
waivers:
  ask: writers
  emergency: {who: ["team:acme/on-call"], repos: all, max: 4h}

rulesets:
  - name: main
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules:
      - type: non_fast_forward
      - type: pull_request
        parameters: {required_approving_review_count: 1}

version: 1
mode: enforce
orgs: [acme]

properties:
  - {name: tier, value_type: single_select, allowed_values: [production, sandbox], values_editable_by: org_actors}

rulesets:
  - name: production
    about: {severity: high, satisfies: [SOC2-CC8.1]}
    repos: {properties: {tier: production}}
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules:
      - type: pull_request
        parameters: {required_approving_review_count: 1}

organization:
  about: {satisfies: [SOC2-CC6.1]}
  default_repository_permission: read

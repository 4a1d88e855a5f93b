version: 1
mode: enforce
orgs: [acme, acme-payments, acme-labs]

properties:
  - name: tier
    value_type: single_select
    allowed_values: [production, standard]
    values_editable_by: org_actors

rulesets:
  - name: baseline
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules: [{type: deletion}, {type: non_fast_forward}]

  - name: production
    repos: {properties: {tier: production}}
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules:
      - type: pull_request
        parameters: {required_approving_review_count: 1, require_code_owner_review: true}

overrides:
  - orgs: [acme-payments]
    rulesets:
      - name: production
        rules:
          add:
            - type: pull_request
              parameters: {required_approving_review_count: 2}

  - orgs: [acme-labs]
    mode: report

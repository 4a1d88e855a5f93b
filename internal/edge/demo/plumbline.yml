version: 1
mode: enforce
orgs: [acme, acme-eu, acme-labs]
admins: ["user:olive"]

rulesets:
  - name: default-branch
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules:
      - type: deletion
      - type: pull_request
        parameters: {required_approving_review_count: 2}

oidc:
  include_claim_keys: [repo, context, job_workflow_ref]

registries:
  - {name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM_TOKEN}

access:
  - {name: payments, repos: {include: [payments]}, others: {outside: write}}

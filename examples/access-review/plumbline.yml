version: 1
mode: report
orgs: [acme]

access:
  - name: services
    repos: {include: ["svc-*"]}
    teams: {platform: maintain}
    others: {teams: write, members: write, outside: none}

deploy_keys:
  - {name: unused, max_unused: 180d}


# What follows is only reported, until its mode is raised.
organization:
  mode: report
  default_repository_permission: read
  members_can_create_public_repositories: false

actions:
  mode: report
  default_workflow_permissions: read

checks:
  - {name: described, each: repository, expr: 'repo.description != ""', message: Add a description., repos: {include: ["app-*"]}}

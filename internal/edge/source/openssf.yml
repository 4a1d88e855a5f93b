# A policy for the Open Source Project Security Baseline of the OpenSSF, version 2026.02.19:
# https://baseline.openssf.org/versions/2026-02-19
#
# It covers the requirements that GitHub's settings can show, and lists all others at the end. Being in line with it is
# therefore only a part of meeting the Baseline. The summaries are Plumbline's; the Baseline's own text is what counts.
#
#   plumbline plan                        shows what it would change
#   plumbline evidence --by requirement   shows, once a server has run, how each requirement was met
version: 1

# report only reads. When the plan looks right, go on to manual (writes on `plumbline apply`), then to enforce.
mode: report

orgs: ["your-org"]

limits:
  always_hold: [delete]
  max_changes: 100
  max_additions: 100

# organization and actions apply to the whole organization, its private repositories too.
organization:
  about:
    why: Everyone signs in with a second factor, and a new member has no access until someone grants it.
    satisfies: [OSPS-AC-01.01, OSPS-AC-02.01]
  # No API changes this one, so it is reported with where to change it.
  two_factor_requirement_enabled: true
  # Members lose whatever access they had only by being members. Give it to their teams first.
  default_repository_permission: none

actions:
  about:
    why: A workflow that asks for no permissions gets a token that only reads, and no workflow approves a pull request.
    satisfies: [OSPS-AC-04.01]
  default_workflow_permissions: read
  # The ruleset reviewed-changes relies on this.
  can_approve_pull_request_reviews: false

rulesets:
  - name: default-branch
    about:
      why: Nobody pushes straight to the default branch or deletes it, and its public history is never rewritten.
      satisfies: [OSPS-AC-03.01, OSPS-AC-03.02, OSPS-QA-01.02]
    # The Baseline is for open source projects. This selects their repositories, for all the controls below.
    repos: &projects {visibility: [public], fork: false}
    conditions:
      ref_name: {include: ["~DEFAULT_BRANCH"]}
    rules:
      - type: deletion
      - type: non_fast_forward
      - type: pull_request
        parameters: {required_approving_review_count: 0}

  # Only level 3 of the Baseline asks for this. A project with a single maintainer cannot merge under it.
  # GitHub also counts the approval of an App that can write, so let none approve.
  - name: reviewed-changes
    about:
      why: Someone other than its author approves each change to the default branch.
      satisfies: [OSPS-QA-07.01]
    repos: *projects
    conditions:
      ref_name: {include: ["~DEFAULT_BRANCH"]}
    rules:
      - type: pull_request
        parameters:
          required_approving_review_count: 1
          dismiss_stale_reviews_on_push: true
          require_last_push_approval: true

repositories:
  - name: push-protection
    about:
      why: GitHub stops a push that holds a secret in a format that it knows.
      satisfies: [OSPS-BR-07.01]
    repos: *projects
    settings:
      security_and_analysis:
        secret_scanning: {status: enabled}
        secret_scanning_push_protection: {status: enabled}

  - name: private-reports
    about:
      why: Anyone can tell the maintainers of a vulnerability without making it public.
      satisfies: [OSPS-VM-03.01]
    repos: *projects
    settings: {private_vulnerability_reporting: true}

  # Leave this out if your projects hold their discussions elsewhere, such as on a mailing list.
  - name: public-issues
    about:
      why: Users have a public place to raise problems and to propose changes.
      satisfies: [OSPS-GV-02.01]
    repos: *projects
    settings: {has_issues: true}

  # This says nothing of earlier releases, or of what you publish elsewhere, such as in a package registry.
  # A published release takes no more assets, so a workflow must add them while it is a draft.
  - name: immutable-releases
    about:
      why: A new release on GitHub keeps its tag for good, and GitHub signs a record of its assets' hashes.
      satisfies: [OSPS-BR-02.01, OSPS-BR-06.01]
    repos: *projects
    settings: {immutable_releases: true}

checks:
  - name: license
    about:
      why: The repository has a license file, and GitHub recognizes an open source or free software license in it.
      satisfies: [OSPS-LE-02.01, OSPS-LE-03.01]
    repos: *projects
    expr: >-
      repo.license != null && repo.license.spdx_id in [
      "0BSD", "AGPL-3.0", "Apache-2.0", "Artistic-2.0", "BSD-2-Clause", "BSD-3-Clause", "BSL-1.0", "CC0-1.0", "EPL-1.0",
      "EPL-2.0", "EUPL-1.2", "GPL-2.0", "GPL-3.0", "ISC", "LGPL-2.1", "LGPL-3.0", "MIT", "MIT-0", "MPL-2.0", "Unlicense", "Zlib"]
    message: Add a LICENSE file. If it has one that the OSI or the FSF approves, add that license's id to this check.

# NOT COVERED. Each line has a requirement, the lowest level that asks for it, and its subject.
#
# Settings can show these, but only with names that you must supply:
#   OSPS-QA-01.01  1  The source is public. List your projects in a check of repo.visibility == "public".
#   OSPS-QA-03.01  2  Status checks pass before a merge. Name yours in a required_status_checks rule.
#
# These depend on what your workflows do:
#   OSPS-BR-01.01  1  Untrusted text, such as a branch's name, is checked before use
#   OSPS-BR-01.03  1  Untrusted code runs without privileged credentials
#   OSPS-BR-05.01  2  Dependencies are fetched with the usual tools
#   OSPS-LE-01.01  2  Every commit has a sign-off or the like. GitHub's setting covers only commits made on the web.
#   OSPS-QA-06.01  2  Tests run before a merge
#   OSPS-AC-04.02  3  Each job asks for no more permissions than it needs
#   OSPS-BR-01.04  3  Collaborators' inputs are checked before use
#   OSPS-VM-05.03  3  A bad dependency blocks a change, under a written policy
#   OSPS-VM-06.02  3  A weakness in the code blocks a change, under a written policy
#
# These depend on what is in your repositories and releases:
#   OSPS-LE-02.02  1  What is released has an open source license
#   OSPS-LE-03.02  1  Releases come with their license
#   OSPS-QA-02.01  1  Direct dependencies are listed
#   OSPS-QA-05.01  1  No built executables are committed
#   OSPS-QA-05.02  1  No binaries are committed that nobody can review
#   OSPS-BR-04.01  2  Each release says what changed
#   OSPS-BR-02.02  3  Each asset can be tied to its release
#   OSPS-QA-02.02  3  Compiled assets come with an SBOM
#   OSPS-VM-04.02  3  A VEX document explains vulnerabilities that do not apply
#
# These depend on what your documentation says. That a file exists does not show them.
#   OSPS-DO-01.01  1  How to use the software
#   OSPS-DO-02.01  1  How to report a bug
#   OSPS-GV-03.01  1  How to contribute
#   OSPS-QA-04.01  1  Which repositories make up the project
#   OSPS-VM-02.01  1  Whom to contact about security
#   OSPS-DO-06.01  2  How dependencies are chosen and followed
#   OSPS-DO-07.01  2  How to build the software
#   OSPS-GV-01.01  2  Who has sensitive access
#   OSPS-GV-01.02  2  Who has which role
#   OSPS-GV-03.02  2  What a contribution must meet
#   OSPS-SA-01.01  2  The design: who and what acts in the system
#   OSPS-SA-02.01  2  The external interfaces
#   OSPS-VM-01.01  2  How vulnerabilities are disclosed, and how soon you answer
#   OSPS-VM-04.01  2  Which vulnerabilities have been found
#   OSPS-BR-07.02  3  How secrets are kept and rotated
#   OSPS-DO-03.01  3  How to check that a release is intact
#   OSPS-DO-03.02  3  How to check who made a release
#   OSPS-DO-04.01  3  What support each release gets
#   OSPS-DO-05.01  3  When security updates end
#   OSPS-GV-04.01  3  How people are vetted before they get more access
#   OSPS-QA-06.02  3  When tests run, and how
#   OSPS-QA-06.03  3  That large changes need tests
#   OSPS-VM-05.01  3  Which findings in dependencies must be fixed
#   OSPS-VM-05.02  3  That those are dealt with before a release
#   OSPS-VM-06.01  3  Which findings of static analysis must be fixed
#
# These depend on what happens outside GitHub:
#   OSPS-BR-03.01  1  The project's sites and channels are encrypted
#   OSPS-BR-03.02  1  Downloads come over authenticated channels
#   OSPS-SA-03.01  2  Security has been assessed
#   OSPS-QA-04.02  3  Every subproject, wherever it lives, is held to the same rules
#   OSPS-SA-03.02  3  Threats have been modelled

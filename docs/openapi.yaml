openapi: 3.0.3
info:
  title: Plumbline
  version: "1"
  description: |
    The read-only API of `plumbline serve`. An answer has only the organizations that the token or the person may see.
    Later releases may add routes, fields and values. events.md explains tokens and events.
  license: {name: Apache-2.0, url: "https://www.apache.org/licenses/LICENSE-2.0"}
servers: [{url: /api/v1}]
security: [{token: []}, {session: []}]

paths:
  /orgs:
    get:
      operationId: listOrgs
      summary: The status of each control in each organization, the worst first
      parameters:
        - {name: q, in: query, description: A part of an organization's or a repository's name., schema: {type: string}}
        - {name: control, in: query, description: "A control's id, or a kind such as `ruleset`.", schema: {type: string}}
        - {name: status, in: query, schema: {$ref: "#/components/schemas/Status"}}
        - {name: severity, in: query, description: The worst that needs attention., schema: {$ref: "#/components/schemas/Severity"}}
        - $ref: "#/components/parameters/Page"
      responses:
        "200": {description: A page of organizations., content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}}
        default: {$ref: "#/components/responses/Error"}
  /orgs/{org}:
    get:
      operationId: getOrg
      summary: All that is known of one organization
      parameters: [$ref: "#/components/parameters/OrgInPath"]
      responses:
        "200": {description: The organization., content: {application/json: {schema: {$ref: "#/components/schemas/Org"}}}}
        default: {$ref: "#/components/responses/Error"}
  /orgs/{org}/repos/{repo}:
    get:
      operationId: explainRepo
      summary: The controls that cover one repository, and the rules in effect on a branch
      parameters:
        - $ref: "#/components/parameters/OrgInPath"
        - {name: repo, in: path, required: true, description: A repository's name., schema: {type: string}}
        - {name: branch, in: query, description: The default is the repository's., schema: {type: string, maxLength: 255}}
      responses:
        "200": {description: The explanation., content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}}
        default: {$ref: "#/components/responses/Error"}
  /access:
    get:
      operationId: listAccess
      summary: Who can do what in each repository, and through what
      parameters:
        - $ref: "#/components/parameters/Org"
        - {name: repo, in: query, description: NAME or ORG/NAME., schema: {type: string}}
        - {name: user, in: query, description: A login., schema: {type: string}}
        - {name: role, in: query, description: Only this role and higher ones., schema: {type: string}}
        - {name: property, in: query, description: NAME=VALUE., schema: {type: string}}
        - {name: outside, in: query, description: Only outside collaborators., schema: {type: boolean}}
        - {name: at, in: query, description: As at the end of this day in UTC., schema: {type: string, format: date}}
        - $ref: "#/components/parameters/Page"
      responses:
        "200": {description: A page of roles., content: {application/json: {schema: {$ref: "#/components/schemas/Access"}}}}
        default: {$ref: "#/components/responses/Error"}
  /exceptions:
    get:
      operationId: listExceptions
      summary: The open waivers and pauses, the most severe first
      parameters: [$ref: "#/components/parameters/Org", $ref: "#/components/parameters/Page"]
      responses:
        "200": {description: A page of them., content: {application/json: {schema: {$ref: "#/components/schemas/Exceptions"}}}}
        default: {$ref: "#/components/responses/Error"}
  /rollout:
    get:
      operationId: listRollouts
      summary: How far staged changes have come. Unless every organization is in view, each has its own entry.
      parameters: [$ref: "#/components/parameters/Org"]
      responses:
        "200": {description: The rollouts., content: {application/json: {schema: {$ref: "#/components/schemas/Rollouts"}}}}
        default: {$ref: "#/components/responses/Error"}
  /history:
    get:
      operationId: listWrites
      summary: What Plumbline has written, the newest first, and how much drift there was
      parameters:
        - $ref: "#/components/parameters/Org"
        - {name: control, in: query, description: A control's id or a part of one., schema: {type: string}}
        - {name: repo, in: query, description: NAME or ORG/NAME., schema: {type: string}}
        - {name: actor, in: query, description: The login of who caused or asked for the write., schema: {type: string}}
        - {name: since, in: query, description: The first day in UTC. It replaces `period`., schema: {type: string, format: date}}
        - {name: until, in: query, description: The last day in UTC. It replaces `period`., schema: {type: string, format: date}}
        - {name: reason, in: query, schema: {$ref: "#/components/schemas/Reason"}}
        - {name: period, in: query, schema: {type: string, enum: [5m, 1h, 24h, 7d, 30d, 90d, 365d, all]}}
        - $ref: "#/components/parameters/Page"
      responses:
        "200": {description: A page of writes., content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}}
        default: {$ref: "#/components/responses/Error"}
  /audit:
    get:
      operationId: searchAudit
      summary: Search the archive of the audit log, the newest first
      parameters:
        - {name: q, in: query, description: "A search, such as `action:repo.access actor:octocat`.", schema: {type: string}}
        - $ref: "#/components/parameters/After"
      responses:
        "200": {description: A page of entries., content: {application/json: {schema: {$ref: "#/components/schemas/Audit"}}}}
        default: {$ref: "#/components/responses/Error"}
  /policy:
    get:
      operationId: getPolicy
      summary: The policy in force, whole or as it applies to one organization
      parameters: [$ref: "#/components/parameters/Org"]
      responses:
        "200": {description: The policy., content: {application/json: {schema: {$ref: "#/components/schemas/Policy"}}}}
        default: {$ref: "#/components/responses/Error"}
  /events:
    get:
      operationId: listEvents
      summary: The journal as CloudEvents, the oldest first
      parameters:
        - $ref: "#/components/parameters/After"
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200": {description: The next events., content: {application/json: {schema: {$ref: "#/components/schemas/Events"}}}}
        "410":
          description: The database has no event with the id in `after`, so events may have been missed.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: From `plumbline token create`.}
    session:
      type: apiKey
      in: cookie
      name: __Host-plumbline-session
      description: The dashboard's cookie. Without HTTPS its name is plumbline-session.

  parameters:
    OrgInPath: {name: org, in: path, required: true, description: An organization's login., schema: {type: string}}
    Org: {name: org, in: query, description: Only this organization., schema: {type: string}}
    Page: {name: page, in: query, description: A page has 50 rows., schema: {type: integer, minimum: 1, maximum: 10000, default: 1}}
    After: {name: after, in: query, description: The `next` of the answer before., schema: {type: string}}

  responses:
    Error:
      description: |
        400 for a bad parameter. 401 without a valid token or session. 403 without a token, if sign-in is not set up.
        404 for what is hidden or does not exist. 429 after many such repositories. 405 for another method than GET.
        503 while GitHub cannot confirm what a person may see.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Error: {type: object, required: [message], properties: {message: {type: string}}}
    Time: {type: string, format: date-time}
    ID: {type: integer, format: int64, description: GitHub's id.}
    Texts: {type: array, items: {type: string}}
    AnyValue: {nullable: true, description: Any JSON value.}
    Status:
      type: string
      description: "`checking` is for what has not been read yet, or only in part."
      enum: ["off", ok, pending, waived, unsupported, paused, checking, drifted, held, unknown]
    Severity: {type: string, enum: [low, medium, high, critical]}
    Mode: {type: string, enum: ["off", report, manual, enforce]}
    Action: {type: string, enum: [create, update, delete]}
    Reason: {type: string, enum: [repair, rollout, upkeep, apply, waiver, undo, rollback]}
    CoverageState: {type: string, enum: [covered, unknown, unselected, archived, unsupported, "off", absent]}
    Places:
      type: object
      nullable: true
      description: How many places, the organization or its repositories, have each status.
      additionalProperties: {type: integer}
    Account: {type: object, required: [id, name], properties: {id: {$ref: "#/components/schemas/ID"}, name: {type: string}}}
    Diff:
      type: array
      items:
        type: object
        description: One field. `before` is GitHub's value, and null stands for absent.
        required: [path, before, after]
        properties:
          path: {type: string}
          before: {$ref: "#/components/schemas/AnyValue"}
          after: {$ref: "#/components/schemas/AnyValue"}

    Overview:
      type: object
      required: [total, counts, severities, controls, matched, orgs, page, more, gaps, install_url]
      properties:
        total: {type: integer, description: The organizations before the filters.}
        counts:
          type: array
          items:
            type: object
            required: [status, orgs]
            properties: {status: {$ref: "#/components/schemas/Status"}, orgs: {type: integer}}
        severities:
          type: array
          description: The organizations by the severity of their worst finding, the highest first.
          items:
            type: object
            required: [severity, orgs]
            properties: {severity: {$ref: "#/components/schemas/Severity"}, orgs: {type: integer}}
        controls: {$ref: "#/components/schemas/Texts"}
        matched: {type: integer, description: The organizations after the filters.}
        orgs: {type: array, items: {$ref: "#/components/schemas/OrgRow"}}
        repos:
          type: array
          description: Up to 50 repositories that `q` finds. Without `q`, those that the person can write to but does not own.
          items: {type: object, required: [org, repo], properties: {org: {type: string}, repo: {type: string}}}
        more_repos: {type: boolean}
        repos_unconfirmed: {type: boolean, description: It is set if GitHub left open whether some more belong in `repos`.}
        page: {type: integer}
        more: {type: boolean}
        gaps:
          type: array
          description: The organizations that the policy names, but that the App cannot fully govern.
          items: {$ref: "#/components/schemas/Finding"}
        install_url: {type: string}
    OrgRow:
      type: object
      required: [login, status, controls]
      properties:
        login: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        severity: {$ref: "#/components/schemas/Severity"}
        progress: {$ref: "#/components/schemas/Progress"}
        controls:
          type: object
          description: By the control's id.
          additionalProperties:
            type: object
            required: [status, places]
            properties:
              status: {$ref: "#/components/schemas/Status"}
              severity: {$ref: "#/components/schemas/Severity"}
              places: {$ref: "#/components/schemas/Places"}
    Progress:
      type: object
      description: It is there until the organization has been read whole.
      properties: {repos_read: {type: integer}, repos: {type: integer}, listing: {type: boolean}}

    Org:
      type: object
      required: [login, status, controls, changes, findings, exceptions, recent]
      properties:
        login: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        severity: {$ref: "#/components/schemas/Severity"}
        progress: {$ref: "#/components/schemas/Progress"}
        polled_at: {$ref: "#/components/schemas/Time"}
        swept_at: {$ref: "#/components/schemas/Time"}
        report_url: {type: string}
        controls: {type: array, items: {$ref: "#/components/schemas/OrgControl"}}
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
        findings: {type: array, items: {$ref: "#/components/schemas/Finding"}}
        subjects: {type: array, items: {$ref: "#/components/schemas/Subject"}}
        exceptions: {type: array, items: {$ref: "#/components/schemas/Exception"}}
        recent: {type: array, items: {$ref: "#/components/schemas/Write"}}
    OrgControl:
      type: object
      required: [id, mode, status, places]
      properties:
        id: {type: string}
        mode: {$ref: "#/components/schemas/Mode"}
        hold: {type: string, description: Why the control's newest version waits for an admin.}
        status: {$ref: "#/components/schemas/Status"}
        severity: {$ref: "#/components/schemas/Severity"}
        places: {$ref: "#/components/schemas/Places"}
    Finding:
      type: object
      required: [org, repo, control, status]
      properties:
        org: {type: string}
        repo: {type: string, description: It is empty for the organization itself.}
        repo_id: {$ref: "#/components/schemas/ID"}
        control: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        severity: {$ref: "#/components/schemas/Severity"}
        setting: {type: string, description: "The one setting that the finding is about, if no change shows it."}
        message: {type: string}
        link: {type: string, description: The page on GitHub where someone can act on it.}
        restates: {type: boolean, description: The finding says only that a change is pending or held.}
    Change:
      type: object
      description: A write that is due.
      required: [org, repo, control, action, mode, diff]
      properties:
        org: {type: string}
        repo: {type: string}
        repo_id: {$ref: "#/components/schemas/ID"}
        control: {type: string}
        action: {$ref: "#/components/schemas/Action"}
        mode: {type: string}
        severity: {$ref: "#/components/schemas/Severity"}
        diff: {$ref: "#/components/schemas/Diff"}
        resource: {type: string, description: GitHub's id or name for what is written.}
        part: {type: string, description: It tells apart the changes of one control in one place.}
        before: {$ref: "#/components/schemas/AnyValue"}
        after: {$ref: "#/components/schemas/AnyValue"}
        adopts: {type: boolean, description: It takes over something that Plumbline did not make.}
        lifts: {type: boolean, description: It only starts or ends a waiver.}
        irreversible: {type: boolean}
        undoes: {type: integer, description: The number of the write that a rollback takes back.}
        hold: {type: string, description: Why it waits for an admin.}
        warnings: {$ref: "#/components/schemas/Texts"}
        order: {type: string, enum: [after_org, after_repos]}
        risk: {type: string, enum: [grants, removes, weakens]}
        access: {type: array, items: {$ref: "#/components/schemas/RoleChange"}}
        interim: {type: boolean, description: It restores the version that stays in force while a newer one waits.}
        reach:
          type: object
          description: The repositories that a change to the organization bears on.
          properties:
            repos: {type: integer}
            uncounted: {type: boolean}
            gain: {$ref: "#/components/schemas/Texts"}
            lose: {$ref: "#/components/schemas/Texts"}
        named:
          type: object
          description: The same change with names in place of ids.
          properties: {diff: {$ref: "#/components/schemas/Diff"}, warnings: {$ref: "#/components/schemas/Texts"}}
    RoleChange:
      type: object
      required: [who, risk]
      properties:
        who: {$ref: "#/components/schemas/Account"}
        is_team: {type: boolean}
        people: {type: array, items: {$ref: "#/components/schemas/Account"}}
        uncounted: {type: boolean}
        in_team: {type: string}
        from: {type: string}
        to: {type: string}
        risk: {type: string}
    Subject:
      type: object
      description: An example of a repository's OIDC `sub` claim, before and after.
      required: [org, repo, control, before, after]
      properties:
        org: {type: string}
        repo: {type: string}
        repo_id: {$ref: "#/components/schemas/ID"}
        control: {type: string}
        before: {type: string}
        after: {type: string}
    Exception:
      type: object
      description: A waiver or a pause. Without `control` it covers every control, and without `repo` the whole organization.
      required: [id, asker]
      properties:
        id: {type: integer, description: The number in W12.}
        pause: {type: boolean}
        control: {type: string}
        repo: {$ref: "#/components/schemas/ID"}
        repo_name: {type: string}
        rule: {type: string, description: The type of the one rule that it lifts.}
        declared: {type: string, description: It is set if the policy grants the waiver.}
        ends_soon: {type: boolean}
        asker: {type: string}
        asker_id: {$ref: "#/components/schemas/ID"}
        reason: {type: string}
        approvers: {$ref: "#/components/schemas/Texts"}
        approver_ids: {type: array, items: {$ref: "#/components/schemas/ID"}}
        issue:
          type: object
          description: Where it was asked for.
          properties: {repo: {$ref: "#/components/schemas/ID"}, repo_name: {type: string}, number: {type: integer}}
        asked_at: {$ref: "#/components/schemas/Time"}
        emergency: {type: boolean}
        lifts: {type: boolean, description: It takes its control off a repository.}
        unlifted: {type: string, description: Why that has not happened yet.}
        lasts: {type: string, example: 2h}
        start: {$ref: "#/components/schemas/Time"}
        end: {$ref: "#/components/schemas/Time"}
        version: {type: string, description: It ends when the policy states another version of the control than this.}
        closed_at: {$ref: "#/components/schemas/Time"}
        closed_by: {type: string}

    Explanation:
      type: object
      required: [org, repo, status, branch, revision, controls, rules, waivers, unknown]
      properties:
        org: {type: string}
        repo: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        branch: {type: string}
        revision: {type: integer}
        controls: {type: array, items: {$ref: "#/components/schemas/RepoControl"}}
        rules: {type: array, items: {$ref: "#/components/schemas/Rule"}}
        evaluating: {type: array, items: {type: string}, description: The repository's rulesets that are in `evaluate`.}
        waivers: {type: string, description: Who may ask for one and who approves it.}
        unknown: {$ref: "#/components/schemas/Unknown"}
    Unknown:
      type: array
      description: A sentence for each thing that could not be read. Unless it is empty, the answer is not whole.
      items: {type: string}
    RepoControl:
      type: object
      required: [control, status, mode, severity, because, ask]
      properties:
        control: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        mode: {$ref: "#/components/schemas/Mode"}
        severity: {$ref: "#/components/schemas/Severity"}
        because: {type: string, description: Why it selects the repository.}
        file: {type: string}
        line: {type: integer}
        why: {type: string, description: The policy's reason for the control.}
        ask: {type: string}
        notes: {$ref: "#/components/schemas/Texts"}
        exception: {$ref: "#/components/schemas/Advice"}
    Advice:
      type: object
      description: How to get an exception.
      required: [comment, effect]
      properties:
        comment: {type: string, description: The slash command that asks for a waiver.}
        effect: {type: string}
        entry: {type: string, description: An entry for the policy's `exceptions`.}
    Rule:
      type: object
      description: What all rules of one type come to. Those that cannot be added up stay apart.
      required: [type, parameters, sources, origins, settings]
      properties:
        type: {type: string}
        parameters: {type: object, description: As in GitHub's rulesets.}
        sources: {$ref: "#/components/schemas/Texts"}
        origins:
          type: array
          items:
            type: object
            required: [source, level, ask]
            properties:
              source: {type: string}
              level: {type: string, description: "enterprise, organization or repository."}
              control: {type: string, description: It is absent if Plumbline does not manage the source.}
              file: {type: string}
              line: {type: integer}
              ask: {type: string}
              bypass: {type: array, items: {type: string}, description: "Who may. It is absent for a writer, and if GitHub hides it."}
              exception: {$ref: "#/components/schemas/Advice"}
        settings:
          type: array
          description: The parameters that ask for something, with the sources that decide each.
          items:
            type: object
            required: [name, value, sources]
            properties:
              name: {type: string}
              value: {type: string}
              sources: {$ref: "#/components/schemas/Texts"}
              file: {type: string}
              line: {type: integer}

    Access:
      type: object
      required: [total, access, repos, unknown, page, more]
      properties:
        total: {type: integer}
        access:
          type: array
          items:
            type: object
            required: [org, repo, login, role, via, outside]
            properties:
              org: {type: string}
              repo: {type: string}
              login: {type: string}
              role: {type: string}
              via: {$ref: "#/components/schemas/Texts"}
              outside: {type: boolean}
        repos: {type: integer, description: The repositories that the answer is about.}
        unknown: {$ref: "#/components/schemas/Unknown"}
        page: {type: integer}
        more: {type: boolean}

    Exceptions:
      type: object
      required: [total, exceptions, page, more]
      properties:
        total: {type: integer}
        exceptions:
          type: array
          items:
            type: object
            required: [org, severity, exception]
            properties:
              org: {type: string}
              severity: {$ref: "#/components/schemas/Severity"}
              exception: {$ref: "#/components/schemas/Exception"}
        page: {type: integer}
        more: {type: boolean}

    Rollouts:
      type: object
      required: [rollouts]
      properties: {rollouts: {type: array, items: {$ref: "#/components/schemas/Rollout"}}}
    Rollout:
      type: object
      required: [revision, state, stage, summary, started_at, controls, blocked, stages, orgs]
      properties:
        revision: {type: integer}
        state: {type: string, enum: [rolling, waiting, approval, halted, done]}
        stage: {type: string, description: The last that has started.}
        next: {type: string}
        summary: {type: string}
        started_at: {$ref: "#/components/schemas/Time"}
        promoted_by: {type: string}
        due: {$ref: "#/components/schemas/Time"}
        controls: {$ref: "#/components/schemas/Texts"}
        blocked: {type: integer, description: The pushes that the staged rules have failed in this stage.}
        stages:
          type: array
          items:
            type: object
            required: [name, adds, state]
            properties:
              name: {type: string}
              adds: {type: string}
              terms: {type: string}
              state: {type: string}
              note: {type: string}
        orgs:
          type: array
          items:
            type: object
            required: [org, reached, blocked]
            properties:
              org: {type: string}
              reached: {type: string}
              note: {type: string}
              blocked:
                type: object
                required: [pushes]
                properties:
                  pushes: {type: integer}
                  by_rule: {type: object, additionalProperties: {type: integer}}
                  by_repo: {type: object, additionalProperties: {type: integer}}
                  by_actor: {type: object, additionalProperties: {type: integer}}
                  incomplete: {type: string, description: Why there may have been more.}

    History:
      type: object
      required: [period, chart, changes, page, more]
      properties:
        period: {type: string, description: It is `dates` with `since` or `until`.}
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        caveat: {type: string, description: What a search for one repository leaves out.}
        chart:
          type: object
          required: [repaired, standing, median_repair_ms, slowest_repair_ms, steps]
          properties:
            repaired: {type: integer}
            standing: {type: integer, description: The drift that was found and not repaired at once.}
            median_repair_ms: {type: integer}
            slowest_repair_ms: {type: integer}
            partial: {type: boolean, description: The oldest drift is left out.}
            steps:
              type: array
              items:
                type: object
                properties:
                  start: {$ref: "#/components/schemas/Time"}
                  repaired: {type: integer}
                  standing: {type: integer}
                  median_repair_ms: {type: integer}
                  slowest_repair_ms: {type: integer}
        changes: {type: array, items: {$ref: "#/components/schemas/Write"}}
        page: {type: integer}
        more: {type: boolean}
    Write:
      type: object
      required: [id, at, org, repo, control, action, diff, reason, result, revision]
      properties:
        id: {type: string, example: C34, description: Each organization numbers its own.}
        at: {$ref: "#/components/schemas/Time"}
        org: {type: string}
        repo: {type: string}
        repo_id: {$ref: "#/components/schemas/ID"}
        control: {type: string}
        action: {$ref: "#/components/schemas/Action"}
        diff: {$ref: "#/components/schemas/Diff"}
        reason: {$ref: "#/components/schemas/Reason"}
        by: {type: string, description: Who asked for the write.}
        actor: {type: string, description: Who made the drift that it repaired.}
        result: {type: string, enum: [applied, refused, unconfirmed]}
        message: {type: string}
        revision: {type: integer}
        repair_ms: {type: integer}

    Audit:
      type: object
      required: [query, entries]
      properties:
        query: {type: string}
        next: {type: string, description: It is left out on the last page.}
        entries:
          type: array
          items:
            type: object
            required: [at, action, org, entry]
            properties:
              at: {$ref: "#/components/schemas/Time"}
              action: {type: string}
              actor: {type: string}
              org: {type: string}
              repo: {type: string}
              object: {type: string, description: What the action was done to.}
              summary: {type: string}
              entry: {type: object, description: The whole entry in the form of GitHub's audit log.}

    Policy:
      type: object
      description: "`source`, `files` and the text of a rejection are only for those who see every organization."
      properties:
        revision: {type: integer}
        since: {$ref: "#/components/schemas/Time"}
        source: {type: string}
        rejection:
          type: object
          description: Why a newer policy could not be loaded.
          required: [message, since]
          properties:
            message: {type: string}
            since: {$ref: "#/components/schemas/Time"}
            lines:
              type: array
              description: The lines that have errors, except those that may hold a secret.
              items:
                type: object
                required: [file, line, text]
                properties: {file: {type: string}, line: {type: integer}, text: {type: string}}
        files:
          type: array
          items: {type: object, required: [name, text], properties: {name: {type: string}, text: {type: string}}}
        org: {type: string}
        controls:
          type: array
          items:
            type: object
            required: [id, values]
            properties:
              id: {type: string}
              own: {type: boolean, description: The organization's own repository states the control.}
              values: {type: array, items: {$ref: "#/components/schemas/Origin"}}
    Origin:
      type: object
      description: One value of a control, and the line of the policy that gives it.
      required: [key, value]
      properties: {key: {type: string}, value: {type: string}, file: {type: string}, line: {type: integer}}

    Events:
      type: object
      required: [events, next, more]
      properties:
        events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        next: {type: string, description: The `after` of the next request. It is given even if there are no events.}
        more: {type: boolean, description: More events are waiting already.}
    Event:
      type: object
      description: A CloudEvent.
      required: [specversion, id, source, type, time, datacontenttype, data]
      properties:
        specversion: {type: string, enum: ["1.0"]}
        id: {type: string, example: 1042-9f86d081, description: It is also the cursor.}
        source: {type: string, example: /plumbline}
        type:
          type: string
          enum:
            - app.plumbline.repair
            - app.plumbline.drift
            - app.plumbline.hold
            - app.plumbline.rollout
            - app.plumbline.upkeep
            - app.plumbline.waiver
            - app.plumbline.pause
            - app.plumbline.bypass
            - app.plumbline.selection
            - app.plumbline.access
            - app.plumbline.coverage
            - app.plumbline.policy
            - app.plumbline.alert
        subject: {type: string, description: ORG or ORG/REPO.}
        time: {$ref: "#/components/schemas/Time"}
        datacontenttype: {type: string, enum: [application/json]}
        data: {$ref: "#/components/schemas/EventData"}
    EventData:
      type: object
      required: [action, severity, summary]
      properties:
        action: {type: string, description: What happened. events.md lists the actions of each type.}
        severity: {$ref: "#/components/schemas/Severity"}
        summary: {type: string, description: For people. Its wording may change.}
        advice: {type: string, description: What to do.}
        url: {type: string}
        org: {type: string, description: The login at the time.}
        org_id: {$ref: "#/components/schemas/ID"}
        repo: {type: string}
        repo_id: {$ref: "#/components/schemas/ID"}
        control: {type: string}
        revision: {type: integer}
        actor: {type: string, description: Who did something on GitHub.}
        by: {type: string, description: Who asked Plumbline for it.}
        message: {type: string}
        change:
          type: object
          required: [id, action, reason, diff]
          properties:
            id: {type: string, example: C34}
            action: {$ref: "#/components/schemas/Action"}
            reason: {$ref: "#/components/schemas/Reason"}
            diff: {$ref: "#/components/schemas/Diff"}
        differs: {type: array, description: The fields that newly differ from the policy., items: {type: string}}
        findings: {type: array, description: The findings that are new., items: {$ref: "#/components/schemas/Finding"}}
        exception: {$ref: "#/components/schemas/Exception"}
        selection:
          type: object
          required: [state, origin]
          properties:
            was: {$ref: "#/components/schemas/CoverageState"}
            state: {$ref: "#/components/schemas/CoverageState"}
            origin: {type: string, enum: [start, repo, policy, support], description: What changed it.}
            repos: {type: array, description: It is there if the event is about several., items: {$ref: "#/components/schemas/ID"}}
            names: {type: array, description: What the first few of them were called., items: {type: string}}
        bypass:
          type: object
          properties:
            id: {$ref: "#/components/schemas/ID"}
            pushed_at: {$ref: "#/components/schemas/Time"}
            actor_name: {type: string}
            repository_name: {type: string}
            ref: {type: string}
            after_sha: {type: string}
            rules: {type: array, items: {type: object, properties: {ruleset: {type: string}, rule: {type: string}}}}
            rules_read: {type: boolean}
        access:
          type: object
          properties:
            first: {type: boolean, description: Nothing from earlier events holds.}
            added: {type: array, items: {$ref: "#/components/schemas/Grant"}}
            removed: {type: array, items: {$ref: "#/components/schemas/Grant"}}
            properties: {type: object, nullable: true, additionalProperties: {$ref: "#/components/schemas/Texts"}}
            unread: {type: boolean, description: The grants could not be read.}
    Grant:
      type: object
      required: [source]
      properties:
        source: {type: string}
        person: {$ref: "#/components/schemas/Account"}
        group: {$ref: "#/components/schemas/Account"}
        role: {$ref: "#/components/schemas/AnyValue"}
        at_most: {type: boolean, description: The direct role may be lower than this.}
        what: {type: string}

package simulator

import (
	"maps"
	"slices"
)

func (g *graph) repoTypes() {
	addFields(g, "Repository", anyToken(), resolvers[*Repo]{
		"id: ID!":                           func(_ *query, r *Repo) any { return nodeID("R", r.ID) },
		"databaseId: Int":                   func(_ *query, r *Repo) any { return r.ID },
		"fullDatabaseId: BigInt":            func(_ *query, r *Repo) any { return formatID(r.ID) },
		"name: String!":                     func(_ *query, r *Repo) any { return r.name },
		"nameWithOwner: String!":            func(_ *query, r *Repo) any { return r.fullName() },
		"url: URI!":                         func(_ *query, r *Repo) any { return r.webURL() },
		"description: String":               func(_ *query, r *Repo) any { return orNull(r.description) },
		"visibility: RepositoryVisibility!": func(_ *query, r *Repo) any { return r.visibility },
		"isPrivate: Boolean!":               func(_ *query, r *Repo) any { return r.visibility != Public },
		"isArchived: Boolean!":              func(_ *query, r *Repo) any { return r.archived },
		"isDisabled: Boolean!":              func(*query, *Repo) any { return false },
		"isFork: Boolean!":                  func(_ *query, r *Repo) any { return r.forkOf != nil },
		"createdAt: DateTime!":              func(*query, *Repo) any { return longAgo },
		"updatedAt: DateTime!":              func(_ *query, r *Repo) any { return r.updated },
		"owner: RepositoryOwner!":           repoOwner,

		"repositoryTopics: RepositoryTopicConnection!":                            func(_ *query, r *Repo) any { return r.topics },
		"repositoryCustomPropertyValues: RepositoryCustomPropertyValueConnection": repoPropertyValues,
	})
	// Unlike REST's default_branch, this is a Git reference, and so part of the contents.
	addFields(g, "Repository", needs("contents", "read"), resolvers[*Repo]{"defaultBranchRef: Ref": defaultBranchRef})
	addFields(g, "Repository", anyToken(), settingFields(map[string]string{
		"homepageUrl: URI":                   "homepage",
		"hasIssuesEnabled: Boolean!":         "has_issues",
		"hasWikiEnabled: Boolean!":           "has_wiki",
		"hasProjectsEnabled: Boolean!":       "has_projects",
		"hasDiscussionsEnabled: Boolean!":    "has_discussions",
		"hasPullRequestsEnabled: Boolean!":   "has_pull_requests",
		"isTemplate: Boolean!":               "is_template",
		"forkingAllowed: Boolean!":           "allow_forking",
		"webCommitSignoffRequired: Boolean!": "web_commit_signoff_required",
		"mergeCommitAllowed: Boolean!":       "allow_merge_commit",
		"squashMergeAllowed: Boolean!":       "allow_squash_merge",
		"rebaseMergeAllowed: Boolean!":       "allow_rebase_merge",
		"autoMergeAllowed: Boolean!":         "allow_auto_merge",
		"allowUpdateBranch: Boolean!":        "allow_update_branch",
		"deleteBranchOnMerge: Boolean!":      "delete_branch_on_merge",

		"squashPrTitleUsedAsDefault: Boolean!":                 "use_squash_pr_title_as_default",
		"mergeCommitTitle: MergeCommitTitle!":                  "merge_commit_title",
		"mergeCommitMessage: MergeCommitMessage!":              "merge_commit_message",
		"squashMergeCommitTitle: SquashMergeCommitTitle!":      "squash_merge_commit_title",
		"squashMergeCommitMessage: SquashMergeCommitMessage!":  "squash_merge_commit_message",
		"pullRequestCreationPolicy: PullRequestCreationPolicy": "pull_request_creation_policy",
	}))
	addFields(g, "Repository", needs("issues", "read"), resolvers[*Repo]{
		"labels: LabelConnection": func(_ *query, r *Repo) any { return stateOf[repoLabels](r).all },
		"label(name): Label":      func(q *query, r *Repo) any { return r.label(as[string](q.args["name"])) },
	})
	addFields(g, "Repository", needs("administration", "read"), resolvers[*Repo]{
		"hasVulnerabilityAlertsEnabled: Boolean!": func(_ *query, r *Repo) any { return stateOf[vulnerabilityAlerts](r).on },
		"deployKeys: DeployKeyConnection!":        func(_ *query, r *Repo) any { return stateOf[deployKeys](r).all },
	})
	addFields(g, "Repository", needs("contents", "read"), resolvers[*Repo]{
		"releases: ReleaseConnection!": func(_ *query, r *Repo) any { return stateOf[releases](r).newestFirst },
	})
	g.addNode("Repository", "R", func(q *query, id int64) any { return q.visibleRepo(id) })
	g.addPossible("RepositoryInfo", "Repository")
	g.repoPartTypes()
}

func (g *graph) repoPartTypes() {
	itself := func(_ *query, name string) any { return name }
	addFields(g, "Ref", anyToken(), resolvers[string]{"name: String!": itself})
	addFields(g, "RepositoryTopic", anyToken(), resolvers[string]{"topic: Topic!": itself})
	addFields(g, "Topic", anyToken(), resolvers[string]{"name: String!": itself})
	addFields(g, "RepositoryCustomPropertyValue", anyToken(), resolvers[propertyValue]{
		"propertyName: String!":       func(_ *query, v propertyValue) any { return v.Name },
		"value: CustomPropertyValue!": func(_ *query, v propertyValue) any { return v.Value },
	})
	addFields(g, "Release", anyToken(), resolvers[*Release]{
		"isDraft: Boolean!": func(_ *query, r *Release) any { return r.Draft },
	})
	addFields(g, "Label", anyToken(), resolvers[*Label]{
		"id: ID!":             func(_ *query, l *Label) any { return nodeID("LA", l.ID) },
		"name: String!":       func(_ *query, l *Label) any { return l.Name },
		"color: String!":      func(_ *query, l *Label) any { return l.Color },
		"description: String": func(_ *query, l *Label) any { return orNull(l.Description) },
		"isDefault: Boolean!": func(*query, *Label) any { return false },
	})
	addFields(g, "DeployKey", anyToken(), resolvers[*DeployKey]{
		"id: ID!":              func(_ *query, k *DeployKey) any { return nodeID("DK", k.ID) },
		"title: String!":       func(_ *query, k *DeployKey) any { return k.Title },
		"key: String!":         func(_ *query, k *DeployKey) any { return k.Key },
		"readOnly: Boolean!":   func(_ *query, k *DeployKey) any { return k.ReadOnly },
		"createdAt: DateTime!": func(_ *query, k *DeployKey) any { return k.Created },
		"verified: Boolean!":   func(*query, *DeployKey) any { return true },
		"enabled: Boolean!": func(q *query, _ *DeployKey) any {
			return q.org.settings["deploy_keys_enabled_for_repositories"] != false
		},
	})
	g.addPossible("Node", "Label", "DeployKey")
}

// settingFields makes a resolver for each signature, which reads the setting that REST has under the given name.
func settingFields(settings map[string]string) resolvers[*Repo] {
	defaults, mergeOptions := defaultRepoSettings(fullView), slices.Collect(maps.Keys(defaultMergeSettings()))
	fields := resolvers[*Repo]{}
	for declared, name := range settings {
		isMergeOption := slices.Contains(mergeOptions, name)
		fields[declared] = func(q *query, r *Repo) any {
			value, isSet := r.settings[name]
			if !isSet {
				value = defaults[name]
			}
			if isMergeOption && !q.can("contents", "write") {
				return q.guardedMergeOption(value, defaults[name])
			}
			return value
		}
	}
	return fields
}

// guardedMergeOption is what a caller reads from whom REST hides the merge options.
func (q *query) guardedMergeOption(value, initial any) any {
	switch q.sim.opts.Quirks.GraphQLMergeOptions {
	case MergeOptionsRefused:
		return q.forbidden()
	case MergeOptionsUntrue:
		if on, isSwitch := value.(bool); isSwitch {
			return !on
		}
		return initial
	default:
		return value
	}
}

func repoOwner(_ *query, r *Repo) any {
	if r.org.isPersonal() {
		return ofType("User", r.org.account)
	}
	return ofType("Organization", r.org)
}

func defaultBranchRef(q *query, r *Repo) any {
	if q.sim.opts.Quirks.EmptyReposLackBranchRef && r.branch(r.defaultBranch) == nil {
		return nil
	}
	return r.defaultBranch
}

func repoPropertyValues(_ *query, r *Repo) any {
	if r.org.isPersonal() {
		return nil
	}
	return filtered(r.propertyList(), func(v propertyValue) bool { return v.Value != nil })
}

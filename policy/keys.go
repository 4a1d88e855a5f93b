package policy

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// These shapes are the one description of the language: they drive decoding, validation, defaults and the schema.
// A control's keys are not Required here, since a file or an override may give only some. Its finish function asks
// for them once all is merged.
var (
	policyShape    = policyKeys()
	delegatedShape = shape.Object("a delegated policy", versionKey(), modeKey().Or(string(Report)), rulesetKeys().List().Require())
	includedShape  = includedKeys()
	rulesetShape   = rulesetKeys()
)

func policyKeys() shape.Shape {
	orgs := shape.Text("orgs").Cleaned(cleanOrg).SomeOf().Require()
	overridable := slices.Concat(controlKeys(), governanceKeys())
	override := shape.Object("overrides",
		orgs.About("The organizations that this override applies to: logins or globs."),
		modeKey().About("A ceiling for every control in these organizations, except those whose mode this override sets."),
	).With(editable(shape.Object("", overridable...)).Fields...)
	policy := shape.Object("the policy",
		versionKey(),
		modeKey().Or(string(Report)).About("The mode of every control that does not set its own."),
		orgs.About("The organizations to manage: logins or globs. Secrets go only to those named in full."),
		principals("admins").About("Who may approve waivers and release holds. By default, each organization's owners."),
		includeKey(),
		rolloutKey(),
		exceptionsKey(),
		notifyKey(),
		override.List().Nullable().About("Changes for some organizations, applied in order."),
	)
	for _, key := range overridable {
		// An empty section is an absent one, unless taking it so could delete something or it is valid as it is.
		needsValue := []string{"rulesets", "registries", "teams", "variables", "secrets", "webhooks", "attestations", "delegate"}
		if key.Null == shape.NullRefused && !slices.Contains(needsValue, key.Name) {
			key = key.Nullable()
		}
		policy = policy.With(key)
	}
	return policy
}

func versionKey() shape.Shape {
	return shape.Int("version", 1, 1).Require().About("The version of the policy language.")
}

func modeKey() shape.Shape {
	return shape.Enum("mode", string(Off), string(Report), string(Manual), string(Enforce)).
		About("off neither reads nor writes, report only reads, manual writes on apply, enforce also writes by itself.")
}

func principals(name string) shape.Shape { return shape.Text(name).Cleaned(cleanPrincipal).List() }

func duration(name string) shape.Shape { return shape.Text(name).Cleaned(cleanDuration) }

func filled(name string) shape.Shape { return shape.Text(name).Cleaned(cleanFilled) }

func visibilities() shape.Shape { return shape.Enum("visibility", "public", "private", "internal") }

func governanceKeys() []shape.Shape {
	empty := map[string]any{}
	treatment := func(name string) shape.Shape {
		return shape.Enum(name, string(UnmanagedIgnore), string(UnmanagedReport), string(UnmanagedDelete)).Or(string(UnmanagedIgnore))
	}
	return []shape.Shape{
		shape.Object("report", shape.Text("repo").Cleaned(cleanRepoName).Or(".plumbline")).Or(empty).
			About("Where each organization's report issue lives."),
		shape.Bool("delegate").About("Whether an organization may add rulesets in its own .plumbline repository."),
		shape.Object("waivers",
			duration("max").Or("30d").About("The longest waiver or pause."),
			shape.Int("approvals", 0, 10).Or(1.0).About("How many of the policy's admins must approve a waiver."),
			shape.Enum("ask", string(AskRepositoryAdmins), string(AskWriters)).Or(string(AskRepositoryAdmins)).
				About("Who may ask for a waiver in a repository."),
			shape.Object("emergency", principals("who"), duration("max").Or("4h"),
				shape.Enum("repos", string(OwnRepos), string(AllRepos)).Or(string(OwnRepos)).
					About("own is the repositories in which they have the admin role."),
			).Or(empty).About("Whose waivers start at once, where, and for how long at most."),
		).Or(empty).About("The bounds of exceptions and pauses."),
		shape.Object("limits",
			shape.Int("max_changes", 0, 1e6).Or(100.0).About("A rollout that changes more repositories in one organization waits."),
			shape.Int("max_additions", 0, 1e6).
				About("A rollout that newly binds more repositories in an organization that was already managed waits."),
			shape.Int("max_removals", 0, 1e6).Or(25.0).About("A rollout that takes access from more people in one organization waits."),
			shape.Enum("always_hold", string(HoldCreate), string(HoldDelete), string(HoldAdopt), string(HoldOIDCSubject),
				string(HoldGrant), string(HoldRevoke)).List().About("Kinds of change that wait at any size."),
		).Or(empty).About("Which rollouts wait for apply."),
		shape.Object("unmanaged").
			With(each(treatment, "rulesets", "registries", "teams", "environments", "variables", "secrets", "webhooks")...).
			Or(empty).About("What becomes of the things that the policy does not declare."),
	}
}

func selectorKeys() shape.Shape {
	return shape.Object("repos",
		shape.Text("include").Cleaned(cleanRepoGlob).List().About("Globs on the name. By default, all."),
		shape.Text("exclude").Cleaned(cleanRepoGlob).List().Nullable().About("Globs on the name."),
		visibilities().List(),
		shape.Text("topics").Cleaned(cleanSlug).List().About("The repository has any of these topics."),
		filled("properties").SomeOf().Map().About("Each of these custom properties has one of the listed values."),
		filled("exclude_properties").SomeOf().Map().About("None of these custom properties has a listed value."),
		shape.Bool("fork").About("Only forks, or no forks. By default, both."),
		shape.Text("teams").Cleaned(cleanSlug).List().About("One of these teams has a grant of its own on the repository."),
	).About("Which repositories. All keys must hold; within a list, any entry.")
}

// named describes an item of a list of controls.
func named(list string, fields ...shape.Shape) shape.Shape {
	return shape.Object(list, shape.Text("name").Cleaned(cleanName).Require(), modeKey(), aboutKey()).With(fields...)
}

// single describes a control that a policy has at most once.
func single(key string, fields ...shape.Shape) shape.Shape {
	return shape.Object(key, modeKey(), aboutKey()).With(fields...)
}

func rulesetKeys() shape.Shape {
	ruleset := shape.Object("rulesets",
		shape.Text("name").Cleaned(cleanName),
		modeKey(),
		aboutKey(),
		filled("file").About("A file of rulesets inside the policy's directory. Keys beside this one replace the file's."),
		shape.Enum("level", string(LevelAuto), string(LevelOrg), string(LevelRepo)).Or(string(LevelAuto)).
			About("One ruleset on the organization, or one on each selected repository. auto prefers the former."),
		shape.Enum("target", rulespec.Targets()...).Or(rulespec.Branch),
		shape.Enum("enforcement", rulespec.Enforcements()...).Or("active"),
		selectorKeys(),
		shape.Bool("allow_stricter").About("Whether changes that only tighten the ruleset may stay."),
		rulespec.Conditions().Nullable().About("GitHub's conditions: the refs and, in place of repos, the repositories."),
		shape.Object("bypass_actors",
			shape.Text("team").Cleaned(cleanSlug).For("actor_type").About("A team's slug."),
			shape.Text("app").Cleaned(cleanSlug).For("actor_type").About("A GitHub App's slug."),
			shape.Text("user").Cleaned(cleanSlug).For("actor_type").About("A login."),
			filled("role").For("actor_type").About("admin, maintain, write, or the name of a custom repository role."),
			shape.Enum("actor_type", rulespec.ActorTypes()...).Require(),
			shape.Int("actor_id", 0, shape.MaxInt).Nullable(),
			shape.Enum("bypass_mode", rulespec.BypassModes()...).Or("always").Nullable(),
		).List().Nullable().About("Who may bypass the ruleset. By default, nobody."),
		ruleKeys().List().About("GitHub's rules. A parameter that is left out has GitHub's default."),
	)
	ruleset.Ignored = []string{"id", "node_id", "source", "source_type", "created_at", "updated_at", "current_user_can_bypass"}
	return ruleset
}

func ruleKeys() shape.Shape {
	rule := shape.Object("rules", filled("type").Require(), shape.Object("parameters").Nullable())
	for _, known := range rulespec.Rules() {
		parameters := known.Parameters
		parameters.Name = known.Type
		rule.Cases = append(rule.Cases, parameters)
	}
	return rule
}

// keyHint says why a key that people may well expect is refused.
func keyHint(object, key string) string {
	switch object + "." + key {
	case "settings.name", "settings.archived", "settings.default_branch":
		return "Plumbline never renames or archives a repository, or moves its default branch"
	case "settings.topics", "settings.properties", "settings.custom_properties":
		return "write topics and properties beside settings"
	case "settings.private":
		return "use visibility"
	case "registries.password", "registries.token", "registries.encrypted_value", "secrets.value", "secrets.encrypted_value":
		return "name a secret, and keep its value in PLUMBLINE_SECRET_<NAME>"
	case "registries.selected_repository_ids", "secrets.selected_repository_ids", "variables.selected_repository_ids":
		return "use repos"
	case "labels.oldname", "labels.new_name":
		return "give the new name as name, and the old one under was"
	case "oidc.use_default":
		return "repos says which repositories opt in"
	case "overrides.admins", "overrides.version", "overrides.overrides", "overrides.include", "overrides.rollout",
		"overrides.notify":
		return "it belongs at the top of the policy"
	case "notify.url", "notify.webhook_url":
		return "the address is a secret: name it in url_secret, and keep its value in PLUMBLINE_SECRET_<NAME>"
	case "a delegated policy.notify":
		return "only the central policy says where events go"
	case "overrides.exceptions":
		return "it belongs at the top of the policy or of an included file, since each entry names its organization"
	case "a delegated policy.orgs", "a delegated policy.overrides":
		return "it applies only to the organization that holds it"
	}
	if object == removedEntry && slices.Contains([]string{"parameters", "bypass_mode"}, key) {
		return "the entry is removed whole, so leave this out, or change it under add"
	}
	if object == includedFile && slices.Contains(shape.Names(policyShape.Fields), key) {
		return "it belongs in the policy's entry file"
	}
	return ""
}

* Gives every estimate from the data and its final weights. In this folder, run: do replicate.do
* replicate.R also works out those weights again. README.txt says what each script recomputes.
version 14
{% for each in estimates %}

* {{ each.number }}. {{ each.comment }}
{% if each.variables %}
use unit final_added final_subtracted {{ "offset " if each.has_offset }}using "weights/estimate_{{ each.number }}.dta", clear
quietly merge 1:1 unit using "data.dta", keepusing({{ each.variables | join(" ") }}) keep(match) nogenerate
{% for sum in each.sums %}
quietly generate double term = {{ sum.term }}
summarize term, meanonly
scalar {{ sum.name }} = r(sum){{ sum.level }}
drop term
{% endfor %}
{% endif %}
scalar result{{ each.number }} = {{ each.in_stata }}
display "Estimate {{ each.number }}: " %14.0g scalar(result{{ each.number }})
assert reldif(scalar(result{{ each.number }}), {{ each.reported }}) < 1e-8
{% endfor %}

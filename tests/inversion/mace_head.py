"""The real case of Mace Head and Tacolneston in March 2013, as the files that a user would have."""

import numpy as np
import pandas as pd
import xarray as xr

UK, IRELAND = "UNITED KINGDOM OF GREAT BRITAIN AND NORTHERN IRELAND", "IRELAND"
INLETS_M = {"MHD": 10, "TAC": 100}  # the file has none; they only match footprints to sites


def mace_head_case(shared, folder, more=""):
    """Writes the case and returns its path. `more` holds top-level keys, such as the method."""
    folder.mkdir(parents=True, exist_ok=True)
    stored = xr.load_dataset(shared / "inversion/mace_head_2013/output_AGAGE_CH4_2013-03-01.nc")
    axes = {"lat": stored["lat"].to_numpy(), "lon": stored["lon"].to_numpy()}
    flux, ppb = stored["q_ap"].to_numpy(), stored["h_v_all"].to_numpy()
    xr.Dataset({"flux": (("lat", "lon"), flux, {"units": "mol m-2 s-1"})}, axes).to_netcdf(
        folder / "prior.nc"
    )
    cells = ppb[:, 8:].reshape(-1, *flux.shape)
    footprints = np.divide(cells, flux * 1e9, out=np.zeros_like(cells), where=flux != 0)
    site, time = stored["y_site"].to_numpy().astype(str), pd.to_datetime(stored["y_time"])
    at = (site == "TAC").astype(int)
    table = pd.DataFrame(
        {
            "time": time.strftime("%Y-%m-%dT%H:%MZ"),
            "site": site,
            "latitude_deg": stored["release_lats"].to_numpy()[at].round(4),
            "longitude_deg": stored["release_lons"].to_numpy()[at].round(4),
            "height_m": [INLETS_M[name] for name in site],
            "ch4_ppb": stored["y"],
            "background_ppb": ppb[:, :4].sum(axis=1),
            "outer_ppb": ppb[:, 4:8].sum(axis=1),
        }
    )
    table.to_csv(folder / "towers.csv", index=False)
    for row, when, footprint in zip(table.itertuples(), time, footprints, strict=True):
        name = f"{when:%Y%m%d%H%M}_{row.longitude_deg}_{row.latitude_deg}_{row.height_m}_foot.nc"
        foot = (("lat", "lon"), footprint, {"units": "ppm (umol-1 m2 s)"})
        xr.Dataset({"foot": foot}, axes).to_netcdf(folder / name)
    (folder / "case.toml").write_text(
        f"""gas = "ch4"
observations = {{ files = "towers.csv" }}
footprints = "*_foot.nc"
regions = '{shared / "inversion/regions/country_EUROPE.nc"}'
keep_regions = ["{UK}", "{IRELAND}", "FRANCE", "SPAIN"]
background = {{ column = "background_ppb", solve = "scale", prior_sd_share = 0.1 }}
categories.inner = {{ file = "prior.nc" }}
categories.outer = {{ column = "outer_ppb" }}
{more}
"""
    )
    return folder / "case.toml"
